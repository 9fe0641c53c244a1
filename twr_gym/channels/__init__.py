"""Where the gains come from: the random cell, a user's own generator, or a replay."""

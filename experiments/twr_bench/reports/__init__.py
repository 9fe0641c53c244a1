"""A leaderboard as a terminal table, Markdown, CSV and one HTML page."""

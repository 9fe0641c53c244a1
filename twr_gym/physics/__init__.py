"""The radio model's formulas and tables: the rate, the Doppler spectrum, the delay profiles."""

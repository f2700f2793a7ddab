"""The rules by which histograms and their variations become a channel with its errors."""

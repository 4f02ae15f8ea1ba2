"""One file or folder for each feature: its columns and checks, conditions, payoff and result columns."""

"""Monte Carlo comparison of the estimators, in the paper's experiments or on a user's site."""

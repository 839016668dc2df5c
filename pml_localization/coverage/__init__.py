"""Predicts where on a site the robot will be found well, and where more stations would help."""

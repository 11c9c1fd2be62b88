"""What the estimators share: the problem, a local maximum, and the frame of an EM algorithm."""

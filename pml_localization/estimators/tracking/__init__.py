"""The default estimator. docs/method.md has its equations."""

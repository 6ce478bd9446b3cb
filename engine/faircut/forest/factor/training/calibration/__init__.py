"""What is fitted last, to the errors of the finished predictor."""

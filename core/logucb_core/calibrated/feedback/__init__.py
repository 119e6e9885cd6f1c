"""Events to training data: validation, forgetting and folding."""

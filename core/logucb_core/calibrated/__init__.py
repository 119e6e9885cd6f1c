"""The default learner: any features, any arms, bounded memory. docs/maths.md explains the method."""

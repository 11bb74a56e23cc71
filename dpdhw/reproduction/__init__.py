"""The paper's experiment, and the training targets, over several draws of the PAs."""

"""The paper's algorithms: matching on board, and reweighted l1 on the ground."""

"""One reconciliation: the NLP, the Ipopt back ends, the KKT matrix, classification."""

"""Pictures of the plant: the flowsheet, a network of written balances, and where sensors meet."""

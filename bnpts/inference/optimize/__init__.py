"""The methods that maximise an objective: EM, mean field, stochastic variational inference and moments."""

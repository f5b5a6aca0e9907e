"""Training a rule by progressive hedging and the Newton finish, split by scenario."""

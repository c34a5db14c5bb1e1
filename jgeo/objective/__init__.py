"""What an inversion minimises: the problem, its regularisers, and the couplings between models."""

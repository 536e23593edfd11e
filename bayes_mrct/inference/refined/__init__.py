"""Routes that end in draws: quadrature, importance sampling, and chains over partitions."""

"""An outcome with ordered levels, by proportional odds regression."""

"""Time to an event, modelled together with a marker that is measured over time."""

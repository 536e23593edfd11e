"""Time to an event, whose effect is a hazard ratio (Bean, chapter 4)."""

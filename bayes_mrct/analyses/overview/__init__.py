"""Several analyses side by side: endpoints, doses or trials."""

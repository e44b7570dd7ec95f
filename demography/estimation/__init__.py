"""From field records to models, with their uncertainty."""

"""What a lot is worth to this viewer, and the bid for it."""

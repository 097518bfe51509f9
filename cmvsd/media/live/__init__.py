"""Live streams, whatever their format: one Presentation after another, as the window moves."""

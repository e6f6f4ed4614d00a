"""Where a receiver's data goes. No sink ever holds the receiver up."""

"""Long studies of speed, size and accuracy. Their figures are in the folder results."""

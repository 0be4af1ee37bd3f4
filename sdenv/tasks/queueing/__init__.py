"""What follows from a task's MAC: rewards, figures, a potential and a picture."""

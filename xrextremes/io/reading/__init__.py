"""From the paths that a user gives to one lazy Dataset."""

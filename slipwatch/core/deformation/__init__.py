"""What slip does to the crust around it: Coulomb stress, and the velocities of GNSS stations."""

"""Arrays, compilation, random numbers and small linear algebra. Nothing here knows of bandits."""

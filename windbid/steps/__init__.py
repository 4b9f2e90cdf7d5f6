"""A file for each table: it loops over portfolios and days, and gives the maths plain inputs."""

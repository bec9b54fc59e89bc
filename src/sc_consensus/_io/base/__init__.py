"""What choosing, reading and storing share: containers, matrices, columns and the names of our slots."""

"""What the other folders share: containers, matrices, counts, words and the names of our slots."""

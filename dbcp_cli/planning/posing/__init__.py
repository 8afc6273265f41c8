"""What is asked: the options, and the problem that they pose on a grid."""

"""How the neighbours' votes and the model become one distribution."""

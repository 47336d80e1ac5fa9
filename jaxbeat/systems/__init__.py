"""Systems: features, a network and a decoder, with their parameters. Private."""

"""All that turns files into samples and facts, and samples into files."""

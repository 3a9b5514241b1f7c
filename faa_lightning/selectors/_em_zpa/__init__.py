"""EM-ZPA: a network trained on the electrical rate, and a projection that keeps the PSLL target."""

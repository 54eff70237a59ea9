"""How true the alerts and the fills are, and what each part of the models earns."""

"""Channel sources. Each gives complex64 [realization, user, port], at unit mean power per user."""

"""The building blocks of methods: groupings, interaction tests, swarms, evolutionary algorithms, local searches."""

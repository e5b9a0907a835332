"""The built-in problems that the tables cover."""

FINITE = [
    *("Tree", "TreeAndLine", "Prophet", "RiverSwim", "Garnet", "Packing", "Inventory", "Routing"),
    *("Battery", "FrozenLake", "FrozenLake8x8", "CliffWalking", "Taxi"),
]
CLASSICS = ["LostSales", "Backorders", "DualSourcing", "Perishables"]

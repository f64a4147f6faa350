"""A contract for import-linter: a module whose name starts with an underscore is private to its package."""

from importlinter import Contract, ContractCheck, output


class FrontDoors(Contract):
    def check(self, graph, verbose):
        faults = []
        for module in sorted(graph.modules):
            package, _, name = module.rpartition(".")
            if name.startswith("_"):
                for importer in sorted(graph.find_modules_that_directly_import(module)):
                    if not f"{importer}.".startswith(f"{package}."):
                        faults.append(f"{importer} imports {module}: import the name from {package}")
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def render_broken_contract(self, check):
        for fault in check.metadata["faults"]:
            output.print_error(fault)

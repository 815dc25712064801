"""Lets threadpoolctl see and limit the default number of threads, if it is installed."""

from ._native import core


def register() -> None:
    try:
        from threadpoolctl import LibController, register
    except ImportError:
        return

    class Controller(LibController):
        user_api = internal_api = "robustmc"
        filename_prefixes = ("_core",)
        check_symbols = ("robustmc_version",)

        def get_num_threads(self) -> int:
            return int(core.build_info()["default_threads"])

        def set_num_threads(self, num_threads: int) -> None:
            # To restore the default must not fix it: the processors may yet change.
            core.set_default_threads(0)
            if num_threads != self.get_num_threads():
                core.set_default_threads(num_threads)

        def get_version(self) -> str:
            return core.version()

    register(Controller)

"""Working on branches, and again with more care if that turns out to be needed."""

from collections.abc import Callable, Iterable
from typing import Any

from lookahead_gym._base.limits import TooLargeError
from lookahead_gym.simulators import faults, generators
from lookahead_gym.simulators.copying.copier import Copier
from lookahead_gym.simulators.copying.loans import Lender, close_lenders, open_lenders
from lookahead_gym.simulators.driver import EnvDriver
from lookahead_gym.simulators.file_guard import WritingRefused
from lookahead_gym.simulators.settings import Settings, UnfitError

SMALLER_SEARCH = "keep fewer branches at once, or pass branching=(save, restore)"


class BranchRunner:
    """Runs all the work on one environment's branches.

    Args:
        env: The real environment.
        settings: The arguments of `AddLookahead`.
        copier: What makes the copies.
        is_on_trial: Whether it lets a branch's failure through, for the trial to start again.

    Attributes:
        driver: What steps the branches.
        root: What the owner of the last work has grown its branches from. It becomes None when
            they are void.
        node_bytes: The memory of one kept state, once that has been measured.
    """

    def __init__(self, env: Any, settings: Settings, copier: Copier, is_on_trial: bool) -> None:
        self.env = env
        self.settings = settings
        self.copier = copier
        self.driver = EnvDriver(env, settings, controls_globals=False)
        self.root: Any = None
        self.node_bytes: int | None = None
        self._owner: object = None
        self._is_on_trial = is_on_trial

    def run(self, work: Callable[[], bool | None], owner: object = None) -> None:
        """Call `work` until it neither fails nor returns False. Use it inside `GlobalsRestored`.

        Only one `owner` has branches at a time, since they all use one copier and one spare.
        """
        if owner is not self._owner:
            self.root = None
        self._owner = owner
        lenders = open_lenders()
        try:
            self._until_done(work)
        except BaseException:  # Ctrl-C must not leave the real environment in a branch's state
            close_lenders(lenders)
            self.root = None
            raise

    def step_branches(self, work: Callable[[Lender], None], streams: Iterable[Any]) -> bool:
        """Call a function that steps branches. Return False if it must be done again."""
        watched = self.copier.watched()
        with Lender() as lender:
            lender.protect(streams)  # other code may draw from them between steps
            try:
                work(lender)
            finally:
                has_changed = self.copier.found_a_change(watched)
        return not has_changed

    def _until_done(self, work: Callable[[], bool | None]) -> None:
        while True:
            before = None if self.driver.controls_globals else generators.state_of_globals()
            failure = None
            try:
                with WritingRefused():
                    is_done = work() is not False
                self.copier.check_steps()
            except Exception as error:
                failure = error
            if before and not generators.is_same_state(before, generators.state_of_globals()):
                self.driver.controls_globals = True
            elif failure is not None:
                self._recover_from(failure)
            elif is_done:
                return
            self.root = None

    def _recover_from(self, failure: Exception) -> None:
        self.node_bytes = None  # a copy may share less from now on
        if isinstance(failure, MemoryError):
            raise TooLargeError(f"the branches are out of memory; {SMALLER_SEARCH}") from failure
        if isinstance(failure, TooLargeError):
            raise failure
        if self._is_on_trial or (isinstance(failure, UnfitError) and not self.copier.uses):
            raise failure
        if not self.copier.try_harder():
            raise faults.explained(self.env, self.settings, self.copier, failure) from failure

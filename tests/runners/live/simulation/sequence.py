"""One seeded sequence of an operator's deeds and mishaps, over six days of the real daemon on a virtual clock."""

import logging
import os
import random
import re
import shutil
from contextlib import suppress
from functools import partial

from streamproc.config.model import Config
from streamproc.errors import log
from streamproc.io.checkpoint import CURRENT, PREVIOUS, load_checkpoint
from streamproc.runners.live.daemon import Controls, run_daemon
from streamproc.runners.live.reset import reset_directory
from streamproc.runners.record import Warnings
from streamproc.times import DAY, LATEST, SECOND
from tests.runners.live.simulation.audit import Audit, time_of
from tests.runners.live.simulation.world import HOUR, ORIGIN, PERIOD, STATIONS, YEAR, Killed, World
from tests.support import write_config

END = ORIGIN + 6 * DAY
CALM = 12
"""Turns at the end in which nothing goes wrong."""


def simulate(seed, folder):
    """Returns what happened, in numbers. A broken promise is an AssertionError, with the log as its note."""
    operator, level = Operator(random.Random(seed), folder), log.level
    log.addHandler(operator.audit)
    log.setLevel(logging.INFO)
    try:
        operator.run()
    except Exception as error:
        error.add_note("\n".join([f"Seed {seed}:", *operator.audit.log]))
        raise
    finally:
        log.removeHandler(operator.audit)
        log.setLevel(level)
    return operator.audit.totals


class Operator:
    def __init__(self, generator, folder):
        self._random, self._folder, self._out = generator, folder, folder / "out"
        self._host_offset = generator.choice([0, 0, 12 * YEAR])  # Live, or a playback.
        self._world = World(self._host_offset, self._take_turn)
        self._daemon = {
            "keep_days": generator.choice([None, 1, 2, 3, 90]),
            "checkpoint_every": generator.choice([1, 8, 30]) * 3600,
            "flush_every": generator.choice([0, 2]),
        }
        self.audit = Audit(self._out, self._world, self._daemon["keep_days"])
        self._world.before_removal = self.audit.see_removal
        self._edits = dict.fromkeys(["beam", "ticks", "columns", "extra stage", "sensor"], False)
        self._plans, self._calm, self._log_read = [], 0, 0
        """What each of the next turns is taken up with."""
        self._may_drop, self._reset_to = False, None

    def run(self):
        self._configure()
        while self._calm < CALM:
            self._controls, self._world.is_dead = Controls(partial(Config, self._folder / "config.yaml")), False
            self._is_starting = True
            self._note_checkpoint()
            with self._world.in_place(), suppress(Killed):
                run_daemon(self._controls.read_config(), (ORIGIN, LATEST), 1, Warnings(), self._controls, None)
            self._world.is_dead = False
            self._while_it_is_down()
        self.audit.close_books(self._may_drop)

    def _note_checkpoint(self, is_ordered=False):
        if saved := load_checkpoint(self._out):
            self.audit.go_back(saved.note["until"], is_ordered)

    def _configure(self):
        edits = self._edits
        rows = [f"XX.S{n:03d}..UHZ,{n},{n * n % 5}\n" for n in range(STATIONS - edits["sensor"])]
        (self._folder / "stations.csv").write_text("id,x_km,y_km\n" + "".join(rows))
        beam = {"type": "beam", "steer": {"slowness": 0, "backazimuth": 90 * edits["beam"]}}
        ticks = {"type": "ticks", "slowness": 0.1 * edits["ticks"], "wide": edits["columns"]}
        config = {
            "source": {"type": "seedlink", "address": "127.0.0.1:1", "max_wait": 1},
            "array": {"stations": "stations.csv", "rate": SECOND / PERIOD, "min_channels": 2},
            "chain": [beam, ticks, *[beam | {"name": "extra"}] * edits["extra stage"]],
            "daemon": self._daemon,
        }
        write_config(self._folder, config)

    def _do(self, deed):
        self.audit.note(name := deed.__name__.strip("_").replace("_", " "))
        self.audit.totals[name] += 1
        deed()

    def _take_turn(self):
        self._is_starting = False
        self.audit.look()
        self._read_the_log()
        if self._plans:
            return self._plans.pop(0)()
        for _ in range(self._random.randint(1, 4) if self._world.now < END else 1):
            self._world.pass_hour()
        if self._world.now >= END:
            self._world.interrupt(0, None)
            self._calm += 1
            if self._calm >= CALM:
                self._plans = [list, list, self._controls.stop.set]
        elif self._random.random() < 0.4:
            deeds = [self._rotate, self._delete, self._truncate, self._reload_with_an_edit, self._reload_with_an_edit]
            deeds += [self._kill, self._kill_amid_file_work, self._kill_amid_file_work, self._stop]
            deeds += [self._rotate_amid_file_work, self._bad_station_clocks, self._bad_host_clock]
            self._do(self._random.choice(deeds))
        return None

    def _while_it_is_down(self):
        self.audit.look()
        self._read_the_log()
        if self._reset_to is not None:
            self._do(self._reset)
        while self._world.now < END and self._random.random() < 0.5:
            deeds = [self._rotate, self._delete, self._truncate, self._edit, self._lose_the_checkpoint, self._stay_away]
            self._do(self._random.choice(deeds))

    def _read_the_log(self):
        """As the log says, if the data's clocks are in fact wrong."""
        news, self._log_read = "\n".join(self.audit.log[self._log_read :]), len(self.audit.log)
        for to, start in re.findall(r"The data jump .* to (\S+)\. If .* --start (\S+)`", news):
            if time_of(to) > self._world.now and self._reset_to is None:
                self._reset_to = time_of(start)
                self._controls.stop.set()

    def _reset(self):
        world, self._plans, self._calm = self._world, [], 0
        world.host_offset, world.held = self._host_offset, [each for each in world.held if each[0] <= world.now]
        self._note_checkpoint()
        with world.in_place(), world.aside():
            reset_directory(Config(self._folder / "config.yaml"), self._reset_to)
        self._note_checkpoint(is_ordered=True)
        self._reset_to = None

    def _some_files(self):
        """Mostly an output's newest, as logrotate would take."""
        if not (files := self.audit.files()):
            return []
        chosen = self._random.choice(files)
        siblings = [path for path in files if path.parent == chosen.parent and path.name.count(".") == 1]
        newest = [path for path in siblings if path.name[:10] == siblings[-1].name[:10]]
        files = self._random.choice([[chosen], newest, newest, newest[-1:]])
        self.audit.note(" ".join(f"{path.parent.name}/{path.name}" for path in files))
        return files

    def _rotate(self):
        way = self._random.choice(["move", "create", "copytruncate"])
        for path in self._some_files():
            if way == "copytruncate":
                self.audit.change(path, 0)
                os.truncate(path, 0)
            else:
                self.audit.move(path)
            if way == "create":
                path.touch()
        if self._random.random() < 0.7:
            self._controls.reload.set()

    def _delete(self):
        files = self._some_files()
        if files and self._random.random() < 0.3:
            for path in files[0].parent.glob("2*"):
                self.audit.change(path, None)
            shutil.rmtree(files[0].parent)
            return
        for path in files:
            self.audit.change(path, None)
            path.unlink()

    def _truncate(self):
        for path in self._some_files():
            self.audit.change(path, size := self._random.randrange(max(path.stat().st_size, 1)))
            os.truncate(path, size)

    def _edit(self):
        self._edits[name := self._random.choice(list(self._edits))] ^= True
        self.audit.note(name)
        self._configure()

    def _reload_with_an_edit(self):
        self._edit()
        self._controls.reload.set()
        if self._random.random() < 0.3:
            self._do(self._kill_amid_file_work)

    def _stop(self):
        self._controls.stop.set()

    def _kill(self):
        if self._random.random() < 0.3:  # The next start dies too.
            self._do(self._kill_amid_file_work)
        self._world.kill()

    def _kill_amid_file_work(self):
        self._world.interrupt(self._random.randint(1, 80), self._world.kill)

    def _rotate_amid_file_work(self):
        def rotate():
            self.audit.look()
            for path in self._some_files():
                self.audit.move(path)
            if self._is_starting:
                self._note_checkpoint()

        self._world.interrupt(self._random.randint(1, 40), rotate)

    def _stay_away(self):
        for _ in range(self._random.randint(1, 30)):
            self._world.pass_hour()

    def _lose_the_checkpoint(self):
        if (self._out / CURRENT).exists() and (self._out / PREVIOUS).exists():
            (self._out / CURRENT).unlink()
            self._note_checkpoint(is_ordered=True)

    def _bad_station_clocks(self):
        world, error = self._world, self._random.choice([YEAR, YEAR, 10 * YEAR])
        way = self._random.choice(["two, in a silence", "half", "all, for hours"])
        self.audit.note(way)
        if way == "two, in a silence":
            self._plans = [partial(world.send, station, world.now, error) for station in (0, 1)] + [list] * 6
        elif way == "half":
            self._plans = [partial(world.pass_hour, [error * (n % 2) for n in range(STATIONS)])]
        else:
            self._plans = [partial(world.pass_hour, [error] * STATIONS)] * self._random.randint(1, 5)

    def _bad_host_clock(self):
        error = self._random.choice([YEAR, -2 * DAY, -5 * HOUR])
        self.audit.note(f"by {error / HOUR:g} hours")
        self._world.host_offset += error
        self._may_drop |= self._world.host_offset < 0
        if error > 0 and self._random.random() < 0.3:
            self._do(self._bad_station_clocks)
        self._plans += [self._world.pass_hour] * self._random.randint(1, 9)
        self._plans.append(partial(setattr, self._world, "host_offset", self._host_offset))

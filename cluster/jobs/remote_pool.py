"""What pools share whose workers are on other nodes: a file with the key, a log, and a watch."""

import logging
import shutil
import tempfile
from pathlib import Path
from typing import Any

from ..errors import writing_in
from ..pools.hosted import HostedPool
from .connections import Connections
from .job_records import KEYS_PREFIX


class RemotePool(HostedPool):
    """The nodes must see `folder`. A worker has `patience` seconds to answer the driver."""

    def __init__(self, folder: Path, patience: float) -> None:
        super().__init__()
        self._folder, self._patience = folder.absolute(), patience

    def _prepare(self) -> None:
        """Open the scheduler's log, and write the file from which workers read the key."""
        with writing_in(self._folder):
            (self._folder / "logs").mkdir(parents=True, exist_ok=True)
            keys = Path(tempfile.mkdtemp(prefix=KEYS_PREFIX, dir=self._folder))
            self.callback(shutil.rmtree, keys, ignore_errors=True)
            self._key_file = keys / "key.pem"
            self._key_file.touch(0o600, exist_ok=False)
            self._key_file.write_text(self.key)
            log = logging.FileHandler(self._folder / "logs" / "dask.log", encoding="utf-8")
        log.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        logger = logging.getLogger("distributed")
        logger.addHandler(log)
        self.callback(log.close)
        self.callback(logger.removeHandler, log)

    async def start_servers(self, listening: dict[str, Any]) -> None:
        self._prepare()
        await super().start_servers(listening)
        self._connections = Connections(self.scheduler, self._patience)
        self.callback(self.runner.run_sync, self._connections.retire_all)

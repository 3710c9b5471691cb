"""A peer on rsocket-py that obeys the suite's commands; contract.ts describes them."""

import asyncio
import json
import sys

from rsocket.exceptions import RSocketProtocolError

import calls
import connections
from output import emit

COMMANDS = {
    'listen': connections.listen,
    'connect': connections.connect,
    'call': calls.make,
    'grant': connections.grant,
    'close': connections.close,
}


async def answer(command):
    try:
        emit(id=command['id'], items=await COMMANDS[command['op']](command))
    except RSocketProtocolError as error:
        emit(id=command['id'], error={'message': error.data, 'code': error.error_code})
    except Exception as error:
        emit(id=command['id'], error={'message': str(error)})


async def main():
    running = []
    while line := await asyncio.to_thread(sys.stdin.buffer.readline):
        running.append(asyncio.create_task(answer(json.loads(line))))


asyncio.run(main())

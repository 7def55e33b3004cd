"""Serves three tenants at once, each in a fresh cell that calls an async function of the host."""

import asyncio

from padded_cell import AsyncPool


async def look_up(key: int) -> int:
    await asyncio.sleep(0.1)
    return key * 10


async def serve(pool: AsyncPool, code: str) -> object:
    async with pool.cell() as cell:
        await cell.expose("look_up", look_up)
        return await asyncio.wait_for(cell.r_eval(code), 20)


async def main() -> None:
    async with AsyncPool() as pool:
        print(await asyncio.gather(*(serve(pool, f"look_up({key})") for key in range(3))))


asyncio.run(main())

"""Run a C export's self-test on an emulated Cortex-M4. It needs Debian's qemu-system-arm and gcc-arm-none-eabi."""

import re
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
COMPILER = ["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-std=c99"]
# With -icount an instruction takes 1 ns, and the board's 25 MHz timer counts every fortieth.
QEMU = ["qemu-system-arm", "-M", "mps2-an386", "-nographic", "-monitor", "none", "-semihosting", "-icount", "shift=0"]


def run_self_test(folder: Path, level: str = "-O2") -> dict[str, int]:
    """The longest step's instructions, and the bytes of stack used and of flash. Fails unless the self-test passes."""

    def build(*arguments: str | Path) -> None:
        subprocess.run([*COMPILER, level, "-I.", *arguments], cwd=folder, check=True)

    build("-c", "adr_policy.c", "-o", "m4.o")
    build("m4.o", "-nostartfiles", "--specs=nosys.specs", "-Wl,-e,adr_step", "-lm", "-o", "alone.elf")
    text, data = map(int, subprocess.check_output(["arm-none-eabi-size", "alone.elf"], cwd=folder).split()[6:8])
    placing = "--specs=rdimon.specs", "-Wl,--wrap=adr_step,--section-start=.vectors=0"
    build(HERE / "board.c", "adr_self_test.c", "m4.o", *placing, "-lm", "-o", "self_test.elf")
    printed = subprocess.check_output(
        [*QEMU, "-kernel", "self_test.elf"], cwd=folder, stdin=subprocess.DEVNULL, text=True, timeout=120
    )
    if not printed.startswith("PASS"):
        raise RuntimeError(printed)
    return {name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", printed)} | {"flash_bytes": text + data}

import { Command } from "commander";
import { nameOf } from "../../host/io/input.ts";
import { linesOf } from "../../host/io/text.ts";
import { MiB } from "../../protocol/bytes.ts";
import { DAG_FORMAT, DagReplay } from "../../protocol/dag/dag_file.ts";
import { DecodeError } from "../../protocol/errors.ts";
import { chunksOf, tryPrint } from "../cli/streams.ts";

async function replay(path: string): Promise<void> {
  const dag = new DagReplay();
  let empty = true;
  try {
    for await (const line of linesOf(nameOf(path), chunksOf(path), MiB)) {
      empty &&= line.trim() === "";
      if (!tryPrint(...dag.push(line))) return;
    }
  } catch (error) {
    throw error instanceof DecodeError ? new Error(`${nameOf(path)}, ${error.message}`) : error;
  }
  if (empty) {
    throw new Error(`${nameOf(path)} is empty; expected a DAG in the format ${DAG_FORMAT}`);
  }
}

export const replayCommand: Command = new Command("replay")
  .description("derive the order of an exported DAG again, and print a line for each batch")
  .argument("<file>", "the DAG; - is standard input")
  .action(replay);

import { versioned } from "../../protocol/codec.ts";
import { blockCodec } from "../../protocol/log/block.ts";

export const BLOCKS_FILE = "log.blocks";

export const storedBlockCodec: typeof blockCodec = versioned("a stored block", 1, blockCodec);

/** Turns whatever was thrown into text for the report. */

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export const stackOf = (error: unknown): string => (error instanceof Error && error.stack) || String(error);

/** The part of pino's interface that nodes use. Users' text goes in `fields`, never in `message`. */
export interface Logger {
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

import { Chalk, type ChalkInstance } from 'chalk';

export const hasColour = Boolean(process.stdout.isTTY) && !process.env.NO_COLOR && process.env.TERM !== 'dumb';

export const style: ChalkInstance = new Chalk({ level: hasColour ? 2 : 0 });

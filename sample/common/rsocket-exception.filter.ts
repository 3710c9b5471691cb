import { type ArgumentsHost, Catch, HttpException, HttpStatus, Logger } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { ErrorCode, RSocketException } from 'nestjs-rsocket';

/** Answers an HTTP request whose call to the service has failed. */
@Catch(RSocketException)
export class RSocketExceptionFilter extends BaseExceptionFilter {
  private readonly logger = new Logger(RSocketExceptionFilter.name);

  override catch(exception: RSocketException, host: ArgumentsHost): void {
    super.catch(this.toHttp(exception), host);
  }

  private toHttp(exception: RSocketException): HttpException {
    // The members of an HttpException that the service threw are on the exception.
    const { statusCode, errorCode, remote, message } = exception;
    if (typeof statusCode === 'number' && statusCode >= 400 && statusCode < 500) {
      return new HttpException(exception.getError(), statusCode);
    }
    // The request could not be put into a call: an id made the route too long, say.
    if (errorCode === ErrorCode.INVALID && !remote) return new HttpException(message, HttpStatus.BAD_REQUEST);

    // What is left may name internal addresses, so it goes to the log only.
    this.logger.error(message);
    return remote && errorCode === ErrorCode.APPLICATION_ERROR
      ? new HttpException('The service failed', HttpStatus.INTERNAL_SERVER_ERROR)
      : new HttpException('The service is unavailable', HttpStatus.SERVICE_UNAVAILABLE);
  }
}
